"""What pymodbus gets wrong for us, and so why the driver does not use more of it. If one fails, it may use more."""

from unittest import mock

import pytest
from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusIOException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from support.oven import with_crc


def client_that_hears(*replies):
    client = ModbusSerialClient("unopened", retries=0)
    client.connect, client.recv = lambda: True, mock.Mock(side_effect=replies)
    client.transaction.low_level_send = mock.Mock()
    return client


def test_its_client_reports_the_wrong_unit_as_silence():
    with pytest.raises(ModbusIOException, match="No response received"):
        client_that_hears(with_crc(b"\2\4\2\0\7"), b"").read_input_registers(0, device_id=1)


def test_its_client_takes_a_late_reply_for_that_of_the_next_register():
    client = client_that_hears(b"", with_crc(b"\1\4\2\0\7"))
    with pytest.raises(ModbusIOException):
        client.read_input_registers(0)
    assert client.read_input_registers(1).registers == [7]


def test_its_framer_eats_the_start_of_the_next_frame():
    frame = with_crc(b"\2\4\2\0\7")
    assert FramerRTU(DecodePDU(is_server=False)).decode(frame + b"\1\4\2")[0] > len(frame)

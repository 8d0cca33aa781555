"""Three bare pyzmq processes that pass messages to and fro. Prints the seconds that a round takes."""

import multiprocessing
import sys
import time
from multiprocessing.queues import SimpleQueue

import zmq


def relay(ports: "SimpleQueue[int]") -> None:
    context, poller = zmq.Context(), zmq.Poller()
    left, right = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    for socket in (left, right):
        ports.put(socket.bind_to_random_port("tcp://127.0.0.1"))
        poller.register(socket, zmq.POLLIN)
    while True:
        for socket, _ in poller.poll():
            (right if socket is left else left).send(socket.recv())


def answer(port: int, message: bytes) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(f"tcp://127.0.0.1:{port}")
    while socket.recv():
        socket.send(message)


def main(rounds: int, out: int, back: int) -> None:
    ports: SimpleQueue[int] = multiprocessing.SimpleQueue()
    multiprocessing.Process(target=relay, args=(ports,), daemon=True).start()
    own, other = ports.get(), ports.get()
    multiprocessing.Process(target=answer, args=(other, bytes(back)), daemon=True).start()
    socket, message, began = zmq.Context().socket(zmq.DEALER), bytes(out), 0.0
    socket.connect(f"tcp://127.0.0.1:{own}")
    for index in range(rounds + 1):
        socket.send(message)
        socket.recv()
        began = began if index else time.perf_counter()
    print((time.perf_counter() - began) / rounds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

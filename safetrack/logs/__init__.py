"""From logs, as people save them, to samples.

A file passes through `files/` (to a sheet of text), `columns/` (what each holds) and `steps/` (rows one step apart).
`reading` leads it through them. `causality` asks whether its inputs are the cause of its outputs.
"""

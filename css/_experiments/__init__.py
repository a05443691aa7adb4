"""What a study runs.

An *experiment* is a code under a noise channel, or a stim circuit or model. Its *stream* is the endless,
reproducible sequence of shots that one integer seed gives; the argument `stream` is that seed. A *chunk* is a
range of shots of a stream, and the unit of work of a worker. A *point* is an experiment with its stream and
the decoders that all see those shots, and a *task* is one decoder at one point.
"""

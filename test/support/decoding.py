"""One decoder by itself, with no choice among the protocols."""


def decode_stream(decoder, chunks):
    """Yield all records of a stream."""
    for chunk in chunks:
        yield from decoder.feed(chunk)
    yield from decoder.finish()

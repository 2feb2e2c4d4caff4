from hypothesis import strategies as st

_NASTY = [b"\0", b"\xff" * 8, b"nan", b"1e999", b"-1", b"9" * 30, b"\n", b"{", b"[", b'"', b"null", b" ", b"0", b"*a"]


def damage(content, data, reach=None):
    """Overwrite, insert or cut in a few places among the first `reach` bytes."""
    content = bytearray(content)
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, min(len(content), reach or len(content))))
        new = data.draw(st.sampled_from(_NASTY) | st.binary(max_size=4))
        content[at : at + data.draw(st.sampled_from([0, len(new), len(new), 40, len(content)]))] = new
    return bytes(content)

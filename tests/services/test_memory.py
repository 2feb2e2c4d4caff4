from meolut.services.runtime.memory import unwritten_compiler_spans


def smaps(*mappings):
    return "".join(
        f"{number + 1}000-{number + 2}000 {rights} 00000000 fe:00 7    /lib/{name}\n"
        f"Size:  4 kB\nRss:  {resident_kb} kB\nPss:  {resident_kb} kB\nAnonymous:  {written_kb} kB\nSwap:  0 kB\n"
        for number, (name, rights, resident_kb, written_kb) in enumerate(mappings)
    )


def test_only_the_compiler_s_pages_that_a_file_holds_are_given_back():
    code, relocated = ("libllvmlite.so", "r-xp", 4, 0), ("libllvmlite.so", "r--p", 4, 4)
    others = ("libllvmlite.so", "rw-p", 4, 0), ("libc.so", "r-xp", 4, 0)
    assert unwritten_compiler_spans(smaps(relocated, code, *others)) == [(0x2000, 0x3000)]


def test_nothing_is_given_back_on_an_emulator_s_zeros():
    assert unwritten_compiler_spans(smaps(("libllvmlite.so", "r--p", 0, 0), ("libc.so", "r-xp", 4, 0))) == []

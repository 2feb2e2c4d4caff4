import pytest

from meolut.acquisition.clock import Clock, Start

NS, T0 = 10**9, 1_700_000_000 * 10**9


class Rig:
    def __init__(self, trusted=True):
        self.now_s = 0.0
        self.clock = Clock(1000.0, trusted, lambda: T0 + round(self.now_s * NS), lambda: self.now_s)

    def feed(self, tag_s=None, after_s=0.5):
        """Half a second of samples."""
        self.now_s += after_s
        start = self.clock.stamp(None if tag_s is None else Start(T0 + round(tag_s * NS), 1e9), 500)
        return start and ((start.time_ns - T0) / NS, start.host_clock)


def test_tags_and_counts_give_exact_time():
    rig = Rig()
    assert [rig.feed(0), rig.feed(), rig.feed(1.0), rig.feed(1.75)] == [(0, False), None, None, (1.75, False)]


@pytest.mark.parametrize(("tag_s", "after_s", "why"), [(3600, 0.5, "leapt"), (None, 3, "stalled")])
def test_doubtful_time_follows_the_hosts_clock_until_a_sound_tag_comes(tag_s, after_s, why):
    rig = Rig()
    rig.feed(0)
    assert rig.feed(tag_s, after_s) == (after_s, True)
    assert why in rig.clock.fault
    assert (rig.feed(), rig.feed(after_s + 1), rig.clock.fault) == (None, (after_s + 1, False), None)


def test_an_overloaded_host_keeps_exact_time_when_the_source_drops_its_backlog():
    rig = Rig()
    rig.feed(0)
    assert not any(rig.feed(after_s=1.0) for _ in range(20))
    assert rig.feed(20.5) == (20.5, False)
    assert rig.feed(31)[1], "the backlog is gone, so the same jump again is a leap"


def test_a_pause_of_the_readers_own_costs_no_exact_time():
    rig = Rig()
    rig.feed(0)
    rig.now_s += 4
    assert rig.clock.stamp(None, 500, waited=True) is None
    assert rig.feed(after_s=4)[1]
    assert rig.feed(1.5) == (1.5, False), "the tag agrees with the count, however far the host's clock has gone"


def test_after_a_tag_goes_backwards_none_is_believed():
    rig = Rig()
    rig.feed(0)
    assert [rig.feed(0.499), rig.feed(0.999), rig.feed(1.6)] == [(0.5, True), None, None]
    assert "backwards" in rig.clock.fault


def test_a_lost_lock_is_for_good():
    rig = Rig()
    rig.feed(0)
    rig.clock.distrust("unlocked")
    assert [rig.feed(), rig.feed(1.0)] == [(0.5, True), None]


def test_the_hosts_clock_is_taken_up_again_after_silent_losses():
    rig = Rig(trusted=False)
    assert rig.feed(99) == (0, True)
    rig.now_s += 1
    (restart,) = filter(None, (rig.feed() for _ in range(30)))
    assert restart[1]
    assert rig.clock.stamp(None, 0) is None


def test_a_tag_one_microsecond_off_the_count_is_not_passed_over():
    rig = Rig()
    rig.feed(0)
    assert rig.feed(0.500_001) == (0.500_001, False)


def test_a_tag_of_1970_is_never_exact():
    rig = Rig()
    assert rig.feed(-T0 / NS + 3) == (0, True)
    assert "1970-01-01" in rig.clock.fault
    assert [rig.feed(-T0 / NS + 3.5), rig.feed(1.0)] == [None, (1.0, False)]


def test_a_clock_set_back_by_less_than_a_stall_is_noticed():
    rig = Rig()
    rig.feed(0)
    assert rig.feed(3.5, after_s=5.5) == (5.5, True)
    assert [rig.feed(4.0), rig.feed(4.5)] == [None, None]
    assert "set back" in rig.clock.fault


def test_a_clock_that_stood_still_through_a_stall_is_noticed_once_no_backlog_comes():
    rig = Rig()
    rig.feed(0)
    starts = [rig.feed(0.5, after_s=3.5), *(rig.feed(1 + n / 2) for n in range(14))]
    assert [start[1] for start in starts if start] == [True]


def test_a_backlog_after_a_stall_costs_no_exact_time():
    rig = Rig()
    rig.feed(0)
    assert not any([rig.feed(0.5, after_s=3.5), *(rig.feed(1 + n / 2, after_s=0.5 * (n > 5)) for n in range(30))])
    assert rig.clock.exact


def test_a_source_that_cannot_be_set_is_believed_again_only_when_it_is_right():
    rig = Rig()
    rig.feed(0)
    rig.feed(-600)
    rig.clock.trust_again()
    assert [rig.feed(-599.5), rig.feed(1.5)] == [None, (1.5, False)]


def test_tags_that_are_not_believed_break_no_run_while_they_follow_on():
    rig = Rig(trusted=False)
    assert [rig.feed(7), rig.feed(7.5), rig.feed(8), rig.feed(9)] == [(0, True), None, None, (1.5, True)]

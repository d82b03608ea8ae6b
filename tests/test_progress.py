import sys

import pytest

from ccpstats import ccp, progress


@pytest.mark.parametrize(
    ("terminal", "delay", "option", "shown"),
    [
        (True, 0, None, True),
        (True, 60, None, False),
        (False, 0, None, False),
        (True, 0, False, False),
        (False, 60, True, True),
    ],
)
def test_when_the_bar_shows(story, capsys, monkeypatch, terminal, delay, option, shown):
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    ccp("y ~ x + z", story, progress=option)
    out, err = capsys.readouterr()
    assert (out, "Searching" in err) == ("", shown)


def test_an_interrupt_passes_through_and_clears_the_bar(story, capsys):
    class Impatient:
        calls = 0

        def pvalue(self, y, X, split):
            self.calls += 1
            if self.calls > 5:
                raise KeyboardInterrupt
            return 0.0

    with pytest.raises(KeyboardInterrupt):
        ccp("y ~ x + z", story, test=Impatient(), progress=True)
    assert capsys.readouterr().err.endswith(" \r")

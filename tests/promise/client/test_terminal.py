from promise.client import terminal
from promise.client.terminal import ProgressDisplay, printable


def test_control_codes_are_spelled_out_and_letters_are_not():
    assert printable("a\x1b[2J\r\n\x9b\u202eé日") == r"a\x1b[2J\r\n\x9b\u202e" + "é日"


def test_a_pipe_gets_the_first_and_last_states_as_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "SECONDS_BETWEEN_LINES", 3600)
    with ProgressDisplay("Reading \x1b[1m") as display:
        for done in range(101):
            display.show(done / 100, "rows", seconds_left=100 - done)
    assert capsys.readouterr().err.splitlines() == [
        r"Reading \x1b[1m: 0% rows, 0:01:40 left",
        r"Reading \x1b[1m: 100% rows",
    ]


def test_a_terminal_gets_a_bar_with_the_time_left_and_no_markup(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with ProgressDisplay("[/bold] :smile:") as display:
        display.show(0.5, "[red]x", seconds_left=75)
    shown = capsys.readouterr().err
    for part in ("[/bold] :smile:", "━", "50%", "[red]x, 0:01:15 left"):
        assert part in shown

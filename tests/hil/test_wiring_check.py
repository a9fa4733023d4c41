from support import cli


def test_the_wiring_check_sets_each_input_that_the_user_agrees_to(rig):
    before = len(rig.boards.ask("switches"))
    done = cli(
        "rig", "check", rig.folder / "rig.yaml", "--seconds", "0.3", input="y\ny\ny\ny\nn\ny\nn\ny\ny\n"
    )
    assert "Set fill (valves, relay 1) on for 0.3 s: p went from" in done.stdout
    assert "Set supply (analog, dac 0) to 4 bar for 0.3 s" in done.stdout
    assert (done.returncode, done.stdout.splitlines()[-1].split("]: ")[-1]) == (
        1,
        "Not confirmed: drain, supply. The rig is in its safe state.",
    )
    assert len(rig.boards.ask("switches")) == before + 1

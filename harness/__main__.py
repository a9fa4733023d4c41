"""Where the `plantloop` command starts, before NumPy is loaded."""

import gc
import os
import sys


def _fork_a_worker() -> None:
    """It loads FMPy on another core, while we read the command and the scenario."""
    if not {"--rig", "--in-process"} & {word.partition("=")[0] for word in sys.argv}:
        from plantloop.harness.running import worker_pool

        worker_pool.keep(worker_pool.Worker("fork"))


def _run_the_command() -> None:
    if sys.argv[1:2] == ["run"] and sys.platform == "linux" and os.environ["OPENBLAS_NUM_THREADS"] == "1":
        _fork_a_worker()
    from plantloop.harness.commands import cli

    cli.main()


def main() -> None:
    # Control problems are too small to gain from threads, and lose badly when cores are shared.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault(
        "PYDANTIC_DISABLE_PLUGINS", "__all__"
    )  # finding them means reading every package's metadata
    gc.set_threshold(500_000)  # importing makes many objects, and no garbage
    try:
        _run_the_command()
    except ModuleNotFoundError as error:
        from plantloop.dependencies import advice_for
        from plantloop.harness.commands import BAD_INPUT

        if not (advice := advice_for(error)):
            raise
        print(advice, file=sys.stderr)  # not through `terminal`, whose libraries may be the missing ones
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()  # which spares the interpreter a last search for garbage


if __name__ == "__main__":
    main()

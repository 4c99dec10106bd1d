"""Starts the `stockpot` command, and keeps the garbage collector from slowing its start and its exit."""

import gc


def launch() -> None:
    gc.set_threshold(100_000)  # imports make many objects and next to no garbage
    from cli.main import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    launch()

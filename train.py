"""`python train.py KEY=VALUE...` is `neurostep train KEY=VALUE...`."""

import sys

from neurostep.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

"""``python -m lifetest``."""

from lifetest.cli.main import run

if __name__ == "__main__":
    run()

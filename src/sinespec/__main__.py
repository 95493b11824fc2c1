"""The ``sinespec`` command."""

import sys

from sinespec._extras import require


def main() -> None:
    try:
        require("typer", "cli", "The command line")
    except ImportError as error:
        sys.exit(f"error: {error}")
    from sinespec._cli.app import app

    app(prog_name="sinespec")


if __name__ == "__main__":
    main()

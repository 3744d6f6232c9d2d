"""``python -m cochain`` is the ``cochain`` command."""

if __name__ == "__main__":
    from cochain.cli import main

    raise SystemExit(main())

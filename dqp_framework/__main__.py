"""``python -m dqp_framework`` is the ``dqp`` command."""

from dqp_framework._cli import main

if __name__ == "__main__":
    raise SystemExit(main())

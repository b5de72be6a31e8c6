"""``python -m mi_omics`` is the ``mi-omics`` command."""

from ._cli.main import main

if __name__ == "__main__":
    main()

"""`python -m jaxcftp` runs the command."""

from jaxcftp.cli import main

if __name__ == "__main__":
    main()

"""The check of all bundled papers, as a whole command."""

from timing import command, report

if __name__ == "__main__":
    report("check", command("check", repeats=1), 60)
    report("check, in one process", command("check", "--processes", "1", repeats=1), 60)

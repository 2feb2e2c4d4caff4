from meolut.cli import main

main()

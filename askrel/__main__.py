from askrel.cli import main

main()

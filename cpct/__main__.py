from cpct.cli import main

main()

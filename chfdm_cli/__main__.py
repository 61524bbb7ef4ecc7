from chfdm_cli.commands.main import main

main()

from mse_lib.cli import main

main()

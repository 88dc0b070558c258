import sys

from evogo_keras.cli.main import main

sys.exit(main())

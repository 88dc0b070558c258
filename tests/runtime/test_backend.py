from helpers import python


def test_an_unsupported_back_end_is_refused_without_importing_it():
    code = """
import sys, evogo_keras as eg
try: eg.minimize(print, [(0, 1)])
except ValueError as error: print(error, "keras" in sys.modules)
"""
    message = python(code, KERAS_BACKEND="torch")
    assert message.startswith("The Keras back end is 'torch', and EvoGO runs on tensorflow or jax")
    assert message.endswith("False\n")

"""From a model to a program that is ready to launch. This runs on the host, once a call."""

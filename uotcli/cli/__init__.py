"""The command line. Command modules import torch only once their arguments have been accepted."""

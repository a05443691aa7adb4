"""Building the memory circuit of a CSS code: its schedule of CNOTs, and its noise."""

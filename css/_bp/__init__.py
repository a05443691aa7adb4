"""Local BP, the one message update outside the engine, with the graph and the state that it works on."""

"""What is to be decoded: the problem, with its families and its coupling, and a batch of shots."""

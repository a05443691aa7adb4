"""The paper's theorem, checked on a code, and the pictures of its three graphs."""

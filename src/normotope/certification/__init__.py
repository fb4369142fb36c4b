"""The proof of each step. With `intervals`, the only code that the guarantee rests on."""

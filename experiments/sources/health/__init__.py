"""Following a recording block by block: what is wrong with it, from where, and the mend."""

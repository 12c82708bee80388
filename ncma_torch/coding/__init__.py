"""Between bytes and coded bits or LLRs: codes, interleaving, whitening and the packet check."""

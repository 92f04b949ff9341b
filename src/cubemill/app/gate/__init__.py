"""What a request passes before its route sees it: who sent it, from where, how often, and how large it is."""

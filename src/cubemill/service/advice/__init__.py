"""Log what is asked and what answers it, and propose the cubes and cuboids that would answer it sooner."""

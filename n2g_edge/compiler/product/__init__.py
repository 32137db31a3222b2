"""What a build hands to a firmware project, apart from the kernels: C, build files and the self-test."""

"""The rules that choose a halfwidth: the paper's plug-in, and our local one."""

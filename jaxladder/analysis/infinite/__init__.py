"""From rings of several lengths to the infinite one."""

"""From a method's proposals to tables and draws in which every identity holds."""

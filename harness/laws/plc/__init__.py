"""A real PLC as the controller. It is reached as a rig's board is, or it calls a server of ours."""

from halocline.released import moved_to

__getattr__ = moved_to("studies.convergence")

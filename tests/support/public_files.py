"""Public files as their owners publish them, made again from the converted test data."""

import numpy as np
from scipy.io import savemat


def save_renew_mat(real_data, path):
    samples = np.fromfile(real_data / "collision/two-users.sigmf-data", np.complex64)
    savemat(path, {"rx_vec_old_data": samples.reshape(4166, 8).T.astype(complex)})

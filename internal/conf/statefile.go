package conf

import (
	"errors"
	"os"
	"path/filepath"
)

// WriteState replaces a file in one step, so that a crash leaves the old or the
// new one. Only its owner can read it.
func WriteState(path string, data []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}

	_, err = file.Write(data)
	err = errors.Join(err, file.Sync(), file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

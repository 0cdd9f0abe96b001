package conf

import (
	"fmt"
	"io"
	"os"
)

// Size is a number of bytes.
type Size int64

// The units.
const (
	KiB Size = 1 << 10
	MiB Size = 1 << 20
)

// The bounds of the files that this package reads.
const (
	MaxFileSize   = 16 * MiB
	MaxSecretSize = 64 * KiB
)

func (s Size) String() string {
	if s >= MiB {
		return fmt.Sprintf("%d MiB", s/MiB)
	}
	return fmt.Sprintf("%d KiB", s/KiB)
}

// ReadFile is os.ReadFile with a bound, which also holds for a pipe or a device.
func ReadFile(path string, limit Size) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()

	if info, err := file.Stat(); err == nil && Size(info.Size()) > limit {
		return nil, tooLarge(path, limit)
	}
	return ReadAll(file, path, limit)
}

// ReadAll is io.ReadAll with a bound. The name is for the error.
func ReadAll(r io.Reader, name string, limit Size) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if Size(len(raw)) > limit {
		return nil, tooLarge(name, limit)
	}
	return raw, err
}

func tooLarge(name string, limit Size) error {
	return fmt.Errorf("%s is too large: the limit is %s; check that it is the right file", name, limit)
}

package conf

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"strings"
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

	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if Size(info.Size()) > limit {
		return nil, tooLarge(path, limit)
	}
	return readInto(make([]byte, 0, info.Size()+bytes.MinRead), file, path, limit)
}

// ReadAll is io.ReadAll with a bound. The name is for the error.
func ReadAll(r io.Reader, name string, limit Size) ([]byte, error) {
	return readInto(nil, r, name, limit)
}

func readInto(room []byte, r io.Reader, name string, limit Size) ([]byte, error) {
	buffer := bytes.NewBuffer(room)
	size, err := buffer.ReadFrom(io.LimitReader(r, int64(limit)+1))
	if Size(size) > limit {
		return nil, tooLarge(name, limit)
	}
	return buffer.Bytes(), err
}

// ReadPEM reads certificates or a key, in any encoding that Text knows, and also when they were pasted with a margin.
func ReadPEM(path string) ([]byte, error) {
	raw, err := ReadFile(path, MaxFileSize)

	var pem []byte
	for line := range strings.Lines(LooseText(raw)) {
		pem = append(append(pem, strings.TrimSpace(line)...), '\n')
	}
	return pem, err
}

// ReadKeyPair is tls.LoadX509KeyPair through ReadPEM.
func ReadKeyPair(certificatePath, keyPath string) (tls.Certificate, error) {
	certificate, err := ReadPEM(certificatePath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := ReadPEM(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(certificate, key)
}

func tooLarge(name string, limit Size) error {
	return fmt.Errorf("%s is too large: the limit is %s; check that it is the right file", name, limit)
}

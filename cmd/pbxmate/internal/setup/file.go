package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"pbxmate/internal/conf"
)

const serviceGroup = "pbxmate"

// readSettings returns the file at path, or nil if it is missing or holds only comments, as the package's does.
func readSettings(path string) ([]byte, error) {
	raw, err := conf.ReadFile(path, conf.MaxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	for line := range strings.Lines(conf.LooseText(raw)) {
		line = strings.TrimSpace(line)
		if line != "" && line[0] != '#' {
			return raw, nil
		}
	}
	return nil, nil
}

// keepCopy saves what path held under a name that no earlier copy has.
func keepCopy(path string, old []byte) (string, error) {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+time.Now().Format(".2006-01-02.*"))
	if err != nil {
		return "", err
	}
	_, err = file.Write(old)
	return file.Name(), errors.Join(err, file.Close())
}

// write lets only the owner read the file, and the service too when the folder is the service's.
func write(path string, text []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := conf.WriteState(path, text); err != nil {
		return err
	}

	folder, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	gid := int(folder.Sys().(*syscall.Stat_t).Gid)
	group, err := user.LookupGroupId(strconv.Itoa(gid))
	if err != nil || group.Name != serviceGroup {
		return nil
	}

	if err := os.Chown(path, -1, gid); err != nil {
		return fmt.Errorf("let the service read the configuration: %w", err)
	}
	return os.Chmod(path, 0o640)
}

package agent

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
)

// ConfigStatus says whether the daemon runs what its file says.
type ConfigStatus struct {
	Loaded      time.Time `json:"loaded"`                 // at the start, or by the last reload that was taken
	Edited      []string  `json:"edited,omitempty"`       // the files that have changed since
	NeedRestart []string  `json:"need_restart,omitempty"` // the changed keys that a reload could not apply
	Refused     string    `json:"refused,omitempty"`      // why the last reload was refused, or is incomplete
	RefusedAt   time.Time `json:"refused_at,omitzero"`
}

// loadedConfig is never changed. A reload swaps it.
type loadedConfig struct {
	status ConfigStatus
	files  []sourceFile
}

func (a *Daemon) noteLoaded(config *Config, needRestart []string) {
	a.loaded.Store(&loadedConfig{
		status: ConfigStatus{Loaded: time.Now(), NeedRestart: needRestart},
		files:  sourceFiles(config.path),
	})
}

func (a *Daemon) noteRefused(reason string) {
	next := *a.loaded.Load()
	next.status.Refused, next.status.RefusedAt = reason, time.Now()
	a.loaded.Store(&next)
}

func (a *Daemon) configStatus() *ConfigStatus {
	loaded := a.loaded.Load()
	status := loaded.status
	for _, file := range loaded.files {
		if file.isEdited() {
			status.Edited = append(status.Edited, file.path)
		}
	}
	return &status
}

// WriteText prints nothing while the daemon runs what its file says.
func (s *ConfigStatus) WriteText(w io.Writer) {
	if s.Refused != "" {
		fmt.Fprintf(w, "The reload at %s was refused:\n", s.RefusedAt.Format(time.DateTime))
		for line := range strings.SplitSeq(s.Refused, "\n") {
			fmt.Fprintln(w, "  "+terminal.Printable(line))
		}
	}
	if len(s.Edited) > 0 {
		fmt.Fprintln(w, "Edited and not reloaded:", strings.Join(s.Edited, ", "))
	}
	if len(s.NeedRestart) > 0 {
		fmt.Fprintln(w, "Changed, and waiting for a restart:", strings.Join(s.NeedRestart, ", "))
	}
}

// sourceFile is a file of the configuration, as it was when it was loaded.
type sourceFile struct {
	path   string
	info   os.FileInfo
	digest [sha256.Size]byte
}

// maxSourceFile is above the bound of any file that loads.
const maxSourceFile = 256 * conf.MiB

// secretFileKey matches a key such as password_file, outside a comment.
var secretFileKey = regexp.MustCompile(`(?m)^[^#\n]*?\b\w+_file\s*=\s*["']([^"'\n]+)["']`)

// sourceFiles reads the file at path and the files of secrets that it names.
func sourceFiles(path string) []sourceFile {
	main, text, err := readSourceFile(path)
	if err != nil {
		return nil
	}

	var secrets []string
	for _, match := range secretFileKey.FindAllSubmatch(text, -1) {
		name := string(match[1])
		if !filepath.IsAbs(name) {
			name = filepath.Join(filepath.Dir(path), name)
		}
		secrets = append(secrets, name)
	}
	slices.Sort(secrets)

	files := []sourceFile{main}
	for _, name := range slices.Compact(secrets) {
		if file, _, err := readSourceFile(name); err == nil {
			files = append(files, file)
		}
	}
	return files
}

// readSourceFile refuses a pipe, which can be read only once.
func readSourceFile(path string) (sourceFile, []byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return sourceFile{}, nil, err
	}
	if !info.Mode().IsRegular() {
		return sourceFile{}, nil, os.ErrInvalid
	}

	text, err := conf.ReadFile(path, maxSourceFile)
	return sourceFile{path: path, info: info, digest: sha256.Sum256(text)}, text, err
}

// isEdited reads the file only when it was touched, and then goes by what it holds.
func (f sourceFile) isEdited() bool {
	info, err := os.Stat(f.path)
	if err != nil || info.Size() != f.info.Size() {
		return true
	}
	if os.SameFile(info, f.info) && info.ModTime().Equal(f.info.ModTime()) {
		return false
	}

	now, _, err := readSourceFile(f.path)
	return err != nil || now.digest != f.digest
}

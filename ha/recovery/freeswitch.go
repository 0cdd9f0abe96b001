package recovery

import (
	"context"
	"regexp"
	"strings"

	"pbxmate/ha/pbx"
	"pbxmate/ha/picture"
)

// freeswitch is a connection on which no command waits for long.
type freeswitch struct{ pbx.Session }

func (c *Calls) dial(ctx context.Context) (freeswitch, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()

	session, err := c.options.Dial(ctx)
	return freeswitch{session}, err
}

// dialCore asks anew, since rows must never be taken for foreign by the core UUID of an earlier process.
func (c *Calls) dialCore(ctx context.Context) (fs freeswitch, core string, err error) {
	fs, err = c.dial(ctx)
	if err != nil {
		return fs, "", err
	}

	core, err = fs.api(ctx, "global_getvar core_uuid")
	if err != nil {
		fs.Close()
	}
	return fs, core, err
}

func (f freeswitch) api(ctx context.Context, command string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	return f.API(ctx, command)
}

// dump is nil for a leg that is not up.
func (f freeswitch) dump(ctx context.Context, uuid string) (picture.Event, error) {
	if !isWord(uuid) {
		return nil, nil
	}

	text, err := f.api(ctx, "uuid_dump "+uuid+" json")
	if err != nil && strings.Contains(err.Error(), "No such channel") {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	dump, err := picture.ParseDump(text)
	if dump["Answer-State"] == "hangup" {
		return nil, nil
	}
	return dump, err
}

// isWord holds for what can stand in a command as it is. With inbound-use-callid-as-uuid, a caller chooses the UUID.
var isWord = regexp.MustCompile(`^[\w.@:+*=/~!-]+$`).MatchString

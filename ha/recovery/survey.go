package recovery

import (
	"context"
	"time"

	"pbxmate/ha/picture"
)

// The survey looks at no more than 100 legs a second, however many there are.
const (
	surveyPause   = 100 * time.Millisecond
	looksPerRound = 10
)

// survey adds to the picture the media of the legs that the kernel could carry. It outlasts a FreeSWITCH that is slow.
func (c *Calls) survey(ctx context.Context) error {
	for ctx.Err() == nil {
		_ = c.lookAtLegs(ctx) // the health check reports a FreeSWITCH that is away
		pause(ctx, reconnectPause)
	}
	return ctx.Err()
}

func (c *Calls) lookAtLegs(ctx context.Context) error {
	fs, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()

	for ctx.Err() == nil {
		for _, look := range c.tracker.Looks(looksPerRound) {
			media, err := fs.media(ctx, look.UUID)
			if err != nil {
				return err
			}
			c.tracker.See(look, media)
		}
		pause(ctx, surveyPause)
	}
	return ctx.Err()
}

func (f freeswitch) media(ctx context.Context, uuid string) (picture.Media, error) {
	dump, err := f.dump(ctx, uuid)
	if dump == nil || err != nil {
		return picture.Media{}, err
	}

	buglist, err := f.api(ctx, "uuid_buglist "+uuid)
	return picture.MediaOf(dump, buglist), err
}

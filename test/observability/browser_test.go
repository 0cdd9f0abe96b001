package observability

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"pbxmate/test/rig"
)

// browser is a headless Chromium that can reach only loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// open shows the page. A script error or a breach of its policy, which allows no other host, fails the test.
func open(t *testing.T, url string) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(rig.Tool(t, "chromium")), chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))
	ctx, stopProcess := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages := chromedp.Console(ctx)
	var reader sync.WaitGroup
	reader.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.Type == chromedp.ConsoleException || m.Source == "security" {
				t.Errorf("the browser reports: %s", m.Text)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		stopProcess()
		reader.Wait()
	})
	b := &browser{t, ctx}
	b.do(chromedp.EmulateViewport(1100, 720), chromedp.Navigate(url))
	return b
}

func (b *browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	rig.Must(b.t, chromedp.Do(b.ctx, actions...))
}

func (b *browser) holds(expression string) bool {
	b.t.Helper()
	holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("!!("+expression+")"))
	rig.Must(b.t, err)
	return holds
}

func (b *browser) want(expression string) {
	b.t.Helper()
	rig.Eventually(b.t, expression, func() bool { return b.holds(expression) })
}

// shows waits until the element is visible, with each of the texts in it.
func (b *browser) shows(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.want(fmt.Sprintf("(e => e?.checkVisibility() && e.innerText.includes(%q))(document.querySelector(%q))", text, selector))
	}
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// search starts with the key "/". chromedp types that too, even though the page cancels it.
func (b *browser) search(text string) {
	b.t.Helper()
	b.press("/" + kb.Backspace + text)
}

// shoot saves what is on the screen in the folder $SCREENSHOTS, if that is set.
func (b *browser) shoot(name string) {
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		rig.Must(b.t, err)
		rig.Must(b.t, os.WriteFile(filepath.Join(dir, name+".png"), png, 0o644))
	}
}

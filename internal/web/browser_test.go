//go:build system

package web_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

var shots = flag.String("shots", "", "write screenshots of each state to this `directory`")

// patience bounds every wait. Nothing takes this long unless it has failed.
const patience = time.Minute

// newBrowser starts a Chromium that can reach only loopback.
func newBrowser(t *testing.T) context.Context {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	)
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	browser, closeBrowser := chromedp.NewContext(allocator)
	t.Cleanup(closeBrowser)
	if err := chromedp.Do(browser); err != nil {
		t.Fatalf("starting Chromium, which must be on PATH: %v", err)
	}
	return browser
}

// A tab fails its test if anything reaches its console.
type tab struct {
	t   *testing.T
	ctx context.Context
	// failingRequests excuses Chromium's own notes of requests that failed.
	failingRequests bool
}

func open(browser context.Context, t *testing.T, url string) *tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser)
	p := &tab{t: t, ctx: ctx}
	console := chromedp.Console(ctx)
	var messages []chromedp.ConsoleMessage
	var reader sync.WaitGroup
	reader.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			messages = append(messages, message)
		}
	})
	t.Cleanup(func() {
		closeTab()
		reader.Wait()
		for _, message := range messages {
			if message.Source != "network" || !p.failingRequests {
				t.Errorf("console: %v (%s:%d)", message, message.URL, message.Line+1)
			}
		}
	})
	p.view(desk)
	p.do(chromedp.Navigate(url))
	return p
}

func (p *tab) do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	if err := chromedp.Do(ctx, actions...); err != nil {
		p.t.Fatal(err)
	}
}

func (p *tab) click(selector string) { p.t.Helper(); p.do(chromedp.Click(chromedp.CSS(selector))) }
func (p *tab) press(keys string)     { p.t.Helper(); p.do(chromedp.KeyEvent(keys)) }

// focus waits for the element to show: the dashboard is hidden until its first survey.
func (p *tab) focus(selector string) {
	p.t.Helper()
	p.do(chromedp.Focus(chromedp.CSS(selector), chromedp.NodeVisible))
}

// find types a key over whatever is in the dashboard's box.
func (p *tab) find(key string) {
	p.t.Helper()
	p.focus("#key")
	p.wait(`document.activeElement.select() ?? "selected"`, "selected")
	p.press(key)
}

// wait waits until a JavaScript expression, as a string, equals want.
func (p *tab) wait(expression, want string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	var got string
	for {
		now, err := chromedp.Run(ctx, chromedp.Evaluate[string]("String("+expression+")"))
		if err != nil {
			p.t.Fatalf("%s\n got %q\nwant %q\n%v", expression, got, want, err)
		}
		if got = now; got == want {
			return
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// each waits until value, an expression in e, gives want over the selected elements.
func (p *tab) each(selector, value string, want ...string) {
	p.t.Helper()
	joined := ""
	for _, w := range want {
		joined += w + "|"
	}
	p.wait(fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => (%s) + "|").join("")`, selector, value), joined)
}

func (p *tab) text(selector string, want ...string) {
	p.t.Helper()
	p.each(selector, "e.textContent", want...)
}

func (p *tab) count(selector string, want int) {
	p.t.Helper()
	p.wait(fmt.Sprintf(`document.querySelectorAll(%q).length`, selector), strconv.Itoa(want))
}

// arrows waits until the arrows of a class are exactly want, each as "from>to".
func (p *tab) arrows(class string, want ...string) {
	p.t.Helper()
	p.each("#ring .arrow."+class, `e.dataset.from + ">" + e.dataset.to`, want...)
}

type screen struct {
	name          string
	width, height int64
	scale         float64
	scheme        string
}

var (
	desk  = screen{"light", 1280, 860, 1, "light"}
	dark  = screen{"dark", 1280, 860, 1, "dark"}
	phone = screen{"phone", 360, 740, 1.5, "light"}
)

func (p *tab) view(s screen) {
	p.t.Helper()
	p.do(chromedp.EmulateViewport(s.width, s.height, chromedp.EmulateScale(s.scale)))
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: s.scheme}},
	})
	if err != nil {
		p.t.Fatal(err)
	}
}

// inspect checks the layout of the present state on each screen, and with
// -shots saves it for a look.
func (p *tab) inspect(state string) {
	p.t.Helper()
	for _, s := range []screen{phone, dark, desk} {
		p.view(s)
		p.each("#ring", "e.viewBox.baseVal.width === e.clientWidth", "true")
		p.each("html", "e.scrollWidth <= e.clientWidth", "true")
		p.count(`#ring [d*="NaN"], #ring [transform*="NaN"]`, 0)
		p.wait(overlappingNodes, "")
		if *shots != "" {
			p.screenshot(filepath.Join(*shots, state+"-"+s.name+".png"))
		}
	}
}

// overlappingNodes lists the labelled nodes that touch the next one.
const overlappingNodes = `[...document.querySelectorAll("#ring .node:not(.small) .body")]
	.map(e => [e.parentNode.dataset.id, e.getBoundingClientRect()])
	.filter(([, a], i, all) => {
		const b = all[(i + 1) % all.length][1];
		return a !== b && Math.hypot(a.x - b.x, a.y - b.y) < a.width;
	}).map(([id]) => id)`

func (p *tab) screenshot(path string) {
	p.t.Helper()
	png, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(path, png, 0o644)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

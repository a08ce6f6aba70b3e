package itest

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// findChromium skips the test if there is none, except in CI.
func findChromium(t *testing.T) string {
	t.Helper()
	names := []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const reason = "the live view's test needs Chromium: install chromium or google-chrome"
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
	return ""
}

// serveUI runs `gpnet ui` until the test ends, and gives its URL.
func (h *harness) serveUI() string {
	h.t.Helper()
	cmd := h.command("gpnet", "ui", "--listen", "127.0.0.1:0", "--json")
	cmd.Stderr = os.Stderr
	stdout, err := cmd.StdoutPipe()
	h.must(err)
	h.must(cmd.Start())
	h.t.Cleanup(func() {
		h.must(cmd.Cancel())
		h.must(cmd.Wait())
	})
	var served struct{ URL string }
	h.must(json.NewDecoder(bufio.NewReader(stdout)).Decode(&served))
	return served.URL
}

// page is a tab of a headless Chromium that can reach only loopback.
type page struct {
	*harness
	tab context.Context

	mu         sync.Mutex
	complaints []string
}

func (h *harness) browse(chromium, url string) *page {
	h.t.Helper()
	// The defaults turn off background networking. The rule fails every other name and address.
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1440, 1000),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("disable-component-update", true),
	)
	browser, closeBrowser := chromedp.NewExecAllocator(h.ctx, options...)
	h.t.Cleanup(closeBrowser)
	tab, closeTab := chromedp.NewContext(browser)
	h.t.Cleanup(closeTab)

	p := &page{harness: h, tab: tab}
	console := chromedp.Console(tab)
	go func() {
		for message, err := range console {
			if err != nil {
				return
			}
			p.mu.Lock()
			p.complaints = append(p.complaints, message.String())
			p.mu.Unlock()
		}
	}()
	h.must(chromedp.Do(tab, chromedp.Navigate(url)))
	return p
}

// console gives all that the browser has logged: errors, exceptions and breaches of the content policy.
func (p *page) console() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.complaints)
}

func (p *page) do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.tab, time.Minute)
	defer cancel()
	require.NoError(p.t, chromedp.Do(ctx, actions...), "console: %q", p.console())
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.WaitEnabled(chromedp.CSS(selector)), chromedp.Click(chromedp.CSS(selector)))
}

// set fills in a field, or picks an option.
func (p *page) set(selector, value string) {
	p.t.Helper()
	p.do(chromedp.SetValue(chromedp.CSS(selector), value))
}

// shows waits until the elements that match have exactly these texts.
func (p *page) shows(selector string, want ...string) {
	p.t.Helper()
	p.until(selector, func(got []string) bool { return slices.Equal(got, want) }, want)
}

// lists waits until one of the elements that match has this text.
func (p *page) lists(selector, want string) {
	p.t.Helper()
	p.until(selector, func(got []string) bool { return slices.Contains(got, want) }, want)
}

func (p *page) until(selector string, holds func([]string) bool, want any) {
	p.t.Helper()
	script := fmt.Sprintf(`[...document.querySelectorAll(%q)].map((element) => element.textContent)`, selector)
	p.wait(fmt.Sprintf("%s to show %q", selector, want), func(context.Context) error {
		got, err := chromedp.Run(p.tab, chromedp.Evaluate[[]string](script))
		if err == nil && !holds(got) {
			err = fmt.Errorf("it shows %q, and the console %q", got, p.console())
		}
		return err
	})
}

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// onTerminal reports whether a standard stream is a terminal.
func onTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func emitJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// counted returns "1 key" or "2 keys".
func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// meter is a progress bar that shows only on a terminal. Failing to draw it is no error.
type meter struct{ bar *progressbar.ProgressBar }

const meterSteps = 1000

// newMeter returns a bar, or a spinner if the amount of work is unknown.
func newMeter(w io.Writer, known bool) meter {
	if !onTerminal(w) {
		return meter{}
	}
	steps := -1
	if known {
		steps = meterSteps + 1 // never reached: a finished bar cannot move again
	}
	return meter{progressbar.NewOptions(steps,
		progressbar.OptionSetWriter(w),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionSetWidth(30),
	)}
}

func (m meter) show(fraction float64, label string) {
	if m.bar != nil {
		m.bar.Describe(label)
		_ = m.bar.Set(int(min(fraction, 1) * meterSteps))
	}
}

func (m meter) clear() {
	if m.bar != nil {
		_ = m.bar.Clear()
	}
}

// input returns standard input, such that a signal ends a read that is waiting.
func input(cmd *cobra.Command) io.Reader {
	r, w := io.Pipe()
	context.AfterFunc(cmd.Context(), func() { w.CloseWithError(errors.New("interrupted")) })
	go func() {
		_, err := io.Copy(w, cmd.InOrStdin())
		w.CloseWithError(err)
	}()
	return r
}

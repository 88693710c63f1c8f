package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/client"
	"github.com/chordal/chordal/internal/dump"
	"github.com/chordal/chordal/internal/httpapi"
)

func newExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write every key to standard output, as JSON Lines",
		Long: `Write every key, with its value and expiry time, as JSON Lines.

Under writes an export is not a snapshot. Each key that is there throughout
appears once, with a value that it had at some moment of the export. The file is
complete only if the exit status is 0.`,
		Example: "  chordal export > backup.jsonl\n  chordal export | chordal import --addr other-ring:7480 -",
		Args:    takes(0, 0),
	}
	return remote(cmd, func(node *client.Client, _ []string) error {
		var bar meter
		if !onTerminal(cmd.OutOrStdout()) {
			bar = newMeter(cmd.ErrOrStderr(), true)
		}
		keys := 0
		for cursor := ""; ; {
			lines, next, err := node.Export(cmd.Context(), cursor)
			if err == nil {
				_, err = cmd.OutOrStdout().Write(lines)
			}
			if err != nil {
				bar.clear()
				return fmt.Errorf("the export is incomplete: %w", err)
			}
			keys += bytes.Count(lines, []byte("\n"))
			if cursor = next; cursor == "" {
				break
			}
			bar.show(httpapi.Progress(cursor), "exported "+counted(keys, "key"))
		}
		bar.clear()
		cmd.PrintErrf("Exported %s.\n", counted(keys, "key"))
		return nil
	})
}

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE|-",
		Short: "Store the keys in a file of JSON Lines",
		Long: `Store the keys in a file of JSON Lines, such as export writes:

  {"key":"greeting","value":"hello","expires_at":"2030-01-31T12:00:00Z"}
  {"key_base64":"/w==","value_base64":"AAE="}

Keys of the same name are replaced, and the rest are kept. A file is checked
whole before anything is stored; a pipe is stored up to its first bad line.
Running an import again is safe.`,
		Example:           "  chordal import backup.jsonl\n  gunzip < backup.jsonl.gz | chordal import -",
		Args:              takes(1, 1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	return remote(cmd, func(node *client.Client, args []string) error {
		job := importer{node: node}
		var source io.Reader
		name := args[0]
		if name == "-" {
			name, source = "standard input", input(cmd)
		} else {
			file, err := os.Open(name)
			if err != nil {
				return exit(statusUsage, err)
			}
			defer file.Close()
			if job.total, err = countRecords(cmd, file); errors.Is(err, context.Canceled) {
				return errors.New("interrupted; nothing was imported")
			} else if err != nil {
				return usagef("%s: %w; nothing was imported", name, err)
			}
			source = file
		}
		job.bar = newMeter(cmd.ErrOrStderr(), job.total > 0)
		err := job.run(cmd.Context(), source)
		job.bar.clear()
		if _, bad := errors.AsType[*dump.LineError](err); bad {
			return usagef("%s: %w; imported the %s before it", name, err, counted(job.stored, "key"))
		}
		if err != nil {
			return fmt.Errorf("the import stopped after %s, and is safe to run again: %w", counted(job.stored, "key"), err)
		}
		if job.expired > 0 {
			cmd.PrintErrf("Imported %s, of which %d had already expired.\n", counted(job.stored, "key"), job.expired)
		} else {
			cmd.PrintErrf("Imported %s.\n", counted(job.stored, "key"))
		}
		return nil
	})
}

// countRecords checks a whole file and rewinds it. It leaves a pipe alone.
func countRecords(cmd *cobra.Command, file *os.File) (records int, err error) {
	if _, seekErr := file.Seek(0, io.SeekStart); seekErr == nil {
		bar := newMeter(cmd.ErrOrStderr(), false)
		defer bar.clear()
		err = dump.Read(file, func(dump.Record) error {
			if records++; records%importBatchKeys == 0 {
				bar.show(0, "checked "+counted(records, "key"))
			}
			return cmd.Context().Err()
		})
		if err == nil {
			_, err = file.Seek(0, io.SeekStart)
		}
	}
	return records, err
}

const (
	importBatchKeys  = 4096
	importBatchBytes = 2 << 20
)

// importer sends records in batches, one at a time, so that a key's last line wins.
type importer struct {
	node  *client.Client
	bar   meter
	total int // 0 if unknown

	batch                    bytes.Buffer
	batched, stored, expired int
}

func (job *importer) run(ctx context.Context, source io.Reader) error {
	err := dump.Read(source, func(r dump.Record) error {
		if r.ExpiresAt != 0 && r.ExpiresAt <= time.Now().UnixMilli() {
			job.expired++
		}
		job.batched++
		if err := dump.Write(&job.batch, r); err != nil {
			return err
		}
		if job.batched < importBatchKeys && job.batch.Len() < importBatchBytes {
			return nil
		}
		return job.flush(ctx)
	})
	if _, bad := errors.AsType[*dump.LineError](err); bad || err == nil {
		if err := job.flush(ctx); err != nil {
			return err
		}
	}
	return err
}

func (job *importer) flush(ctx context.Context) error {
	if err := job.node.Import(ctx, job.batch.Bytes()); err != nil {
		return err
	}
	job.stored += job.batched
	job.batch, job.batched = bytes.Buffer{}, 0
	job.bar.show(float64(job.stored)/float64(max(job.total, 1)), "imported "+counted(job.stored, "key"))
	return nil
}

// Generate writes the Go code for internal/wire/*/*.proto. It stands in for protoc,
// with buf's compiler and the plugins that this module pins, so it needs only Go.
//
//	go -C tools run ./generate [-check]
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/pluginpb"
)

const root = ".."

func main() {
	check := flag.Bool("check", false, "write nothing, and fail if a file is out of date")
	flag.Parse()
	emit := write
	if *check {
		emit = compare
	}
	if err := generate(context.Background(), emit); err != nil {
		fmt.Fprintln(os.Stderr, "generate:", err)
		os.Exit(1)
	}
}

func write(path string, code []byte) error { return os.WriteFile(path, code, 0o666) }

func compare(path string, code []byte) error {
	old, err := os.ReadFile(path)
	if err == nil && !bytes.Equal(old, code) {
		err = fmt.Errorf("%s is out of date; run: go -C tools run ./generate", path)
	}
	return err
}

func generate(ctx context.Context, emit func(path string, code []byte) error) error {
	names, _ := fs.Glob(os.DirFS(root), "internal/wire/*/*.proto") // the pattern is well formed
	if len(names) == 0 {
		return errors.New("found no .proto file; run it as: go -C tools run ./generate")
	}
	compiler := protocompile.Compiler{
		Resolver:       &protocompile.SourceResolver{ImportPaths: []string{root}},
		SourceInfoMode: protocompile.SourceInfoStandard,
	}
	files, err := compiler.Compile(ctx, names...)
	if err != nil {
		return err
	}
	request := &pluginpb.CodeGeneratorRequest{FileToGenerate: names, Parameter: new("paths=source_relative")}
	for _, file := range files {
		request.ProtoFile = append(request.ProtoFile, protodesc.ToFileDescriptorProto(file))
	}
	for _, plugin := range []string{"protoc-gen-go", "protoc-gen-go-grpc"} {
		response, err := runPlugin(ctx, plugin, request)
		if err != nil {
			return fmt.Errorf("%s: %w", plugin, err)
		}
		for _, file := range response.File {
			if err := emit(filepath.Join(root, file.GetName()), []byte(file.GetContent())); err != nil {
				return err
			}
		}
	}
	return nil
}

func runPlugin(ctx context.Context, plugin string, request *pluginpb.CodeGeneratorRequest) (*pluginpb.CodeGeneratorResponse, error) {
	in, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, "go", "tool", plugin)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(in), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, err
	}
	response := new(pluginpb.CodeGeneratorResponse)
	if err = proto.Unmarshal(out, response); err == nil && response.Error != nil {
		err = errors.New(response.GetError())
	}
	return response, err
}
